"""What joins the two scales in the overlap."""
