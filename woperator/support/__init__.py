"""What every part needs: messages, progress and Ctrl-C, threads and clusters."""
