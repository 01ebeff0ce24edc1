"""What all parts speak: the prior, the channel's forms, beliefs, and Sionna's shapes."""
