awk '{ print "y =", $1 * $1 + $2 }' input.txt
