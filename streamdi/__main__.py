from streamdi.app.cli import main

main()
