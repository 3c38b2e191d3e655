"""The paper's scenarios, and its simulation study."""
