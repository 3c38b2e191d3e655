"""What a rule can say about one patient besides its advice: intervals, outcomes and support."""
