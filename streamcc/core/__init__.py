"""What every stage stands on: colour, frames, kernels, settings, time and errors."""
