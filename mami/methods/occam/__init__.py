"""`criterion="BIC+"`: the average over Occam's window."""
