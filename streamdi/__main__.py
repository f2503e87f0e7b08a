from streamdi.cli import main

main()
