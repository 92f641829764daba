from avaloc.cli import main

main()
