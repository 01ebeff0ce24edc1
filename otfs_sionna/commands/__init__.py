"""What each command does, once its flags are parsed. A flag that was not given is absent."""
