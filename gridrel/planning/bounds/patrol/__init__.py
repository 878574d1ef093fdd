"""What planning knows of the search for a fault, which some actions shorten.

The other models take each fault at the least patrol that the study's actions could leave it
(least.py), so their bounds hold for every plan. The rest of the patrol is charged to the loads that
wait for the crew (waiting.py), and credit.py adds what an action saves of it to every guide's
estimate. For indicators alone, model.py finds and proves the best plans by partition.py.
"""
