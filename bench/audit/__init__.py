"""Generated cases on which the default must never be wild."""
