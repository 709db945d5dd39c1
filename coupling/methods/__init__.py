"""The coupling methods. Each lays its equations on a body, and builds its own system and stepper."""
