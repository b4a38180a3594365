"""What Streamlit runs. It puts this folder on the import path, so nothing else lives here."""

from priorzoo.app.layout import main

main()
