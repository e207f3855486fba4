"""Tables for a paper: what each says, and the formats that it is written in."""
