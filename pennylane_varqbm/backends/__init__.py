"""Ways to evaluate McLachlan's system and to measure a trial state."""
