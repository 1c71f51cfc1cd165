"""The compiled scanner: a shortcut for plain statements that leaves all else to the general reader.

It never reports an error. At a statement that it cannot read in full, or that is wrong in any
way, it undoes that statement's effects and stops in front of it.
"""
