"""The crystal, and the continuum that follows from its potential."""
