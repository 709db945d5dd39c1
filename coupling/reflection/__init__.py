"""How an overlap splits a plane wave, from the equations in the frequency domain."""
