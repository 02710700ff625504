"""What is to be bounded: a payoff, and what is known of each date. Every refusal that needs no solver is here."""
