"""The Datasets and arguments that go in, with their units and checks.

`arguments` names what a call may be given, and `units` converts it. Weather has its own folder.
"""
