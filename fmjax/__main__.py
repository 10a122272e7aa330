from fmjax._cli.main import main

main()
