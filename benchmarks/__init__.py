"""Speed and memory, beside the stock recipe. Run with nothing else on the machine: `make bench`."""
