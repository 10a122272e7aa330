"""What a person's files mean: the alternatives and criteria in a spreadsheet, and typed statements."""
