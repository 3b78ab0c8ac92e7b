// A client that is generated from the WSDL that declares pswsoap's SOAP headers.
// Usage: mono Headers.exe
static class Headers
{
    static void Main()
    {
        var service = new SMSService
        {
            PriorityValue = new Priority { Text = new[] { "urgent" } },
            ClientReferenceValue = new ClientReference { Text = new[] { "Time <7> & blå 😀" } },
        };
        service.SendSingleMessage("erp", "secret", new SMSMessage { ReceiverNumber = "4790000001", Text = "Hei" });
    }
}
