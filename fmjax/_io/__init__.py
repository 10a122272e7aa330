"""Files of measures, tables and statements, as programs write them and as people save them."""
