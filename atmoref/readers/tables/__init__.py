"""Tables of text as people save them, whatever they hold. Start at `table`."""
