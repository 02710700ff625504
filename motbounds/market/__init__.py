"""Option quotes into forwards, arbitrage-free prices, smooth laws, and bounds that assume only the quotes."""
