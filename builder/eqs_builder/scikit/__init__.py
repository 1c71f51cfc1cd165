"""The builder for scikit-learn and Qiskit Machine Learning: an estimator, and an importer."""
