"""power.html: a power study in words, tables and curves."""
