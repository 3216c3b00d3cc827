from pyuq.cli import main

main()
