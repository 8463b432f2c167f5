from sqlsample.cli import main

main()
