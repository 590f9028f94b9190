"""Effects, crosses, heterosis and genetic parameters, as functions of any fit that meets `protocol.Fitted`."""
