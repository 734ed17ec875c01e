"""What every package uses: arrays, sparse rows, compiled kernels, errors, and messages to the user."""
