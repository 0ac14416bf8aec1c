"""The methods that evaluate McLachlan's system and read a trial state."""
