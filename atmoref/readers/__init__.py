"""Others' files in, as the Datasets of `atmoref.inputs`.

There is a folder for each kind of content, and one for tables of text, whatever they hold.
"""
