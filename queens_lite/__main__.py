from queens_lite.cli import main

main()
