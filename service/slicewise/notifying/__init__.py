"""Turn a network's feed into messages for people, and deliver them to a webhook.

messages.py words them, outbox.py keeps them until they are delivered, and webhook.py sends them.
"""
