"""What a back end provides: `face`, `guess` and `shortcut`. The folders below implement them."""
