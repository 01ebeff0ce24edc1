"""The one batch loop, and the threads, devices and clusters that it runs on."""
