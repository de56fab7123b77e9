"""`armd tune`: from an untuned arm to a tuned one, through its running daemon."""
