"""How good a coupled run is: against atoms everywhere, and wave by wave."""
