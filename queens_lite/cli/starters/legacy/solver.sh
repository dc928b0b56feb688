#!/bin/sh
# A stand-in for your solver: the tip deflection of a tapered cantilever, summed over segments.
# Usage: solver.sh INPUT. It writes out.txt.
awk '
  { value[$1] = $3 }
  END {
    n = value["segments"]
    for (i = 0; i < n; i++) {
      x = i / n
      height = 0.05 * (1 - value["taper"] * x)
      tip += value["load"] * (1 - x)^2 / (value["modulus"] * 0.03 * height^3 / 12) / n
    }
    printf "tip = %.12e\n", tip > "out.txt"
  }
' "$1"
