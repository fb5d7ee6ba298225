"""What each stage and each special rule is worth, found by switching it off."""
