"""Watch the promises that have been made, mark those that fall, and ask for moves."""
