"""Files of the air above a site. Start at `soundings`, which has the table of formats."""
