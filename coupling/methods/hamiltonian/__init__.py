"""The methods that blend energies: the paper's, and the absorbing one."""
