from trapctl.cli import main

main()
