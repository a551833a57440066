"""The event loop that joins the trader to sockets, a clock and a store."""
