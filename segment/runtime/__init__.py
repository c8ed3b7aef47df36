"""What every layer stands on: compiling, threads and argument checks."""
