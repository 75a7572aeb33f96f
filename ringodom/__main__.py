from ringodom.cli import main

main()
