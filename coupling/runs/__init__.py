"""What a script makes and steps: dynamics, load paths and their fully atomistic references."""
