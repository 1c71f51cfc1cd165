"""Figures under the recorded noise of IBM's chips. None of them comes from hardware."""
