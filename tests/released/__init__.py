"""What a release promised: its interface, its results and its archives.

``python -m tests.released FOLDER`` records them from whichever atmoref it imports. Run it with
the released code first on ``PYTHONPATH``, and never on later code.
"""
