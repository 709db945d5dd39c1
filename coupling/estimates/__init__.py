"""How far a run is from the fully atomistic one, judged from the run alone."""
