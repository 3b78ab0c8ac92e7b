// Usage: mono Wcf.exe URL basicHttp|wsHttp
using System;
using System.ServiceModel;
using System.ServiceModel.Channels;
using pswin.com.SOAP.Submit.SMS;

static class Wcf
{
    static void Main(string[] args)
    {
        var binding = args[1] == "wsHttp" ? new WSHttpBinding(SecurityMode.None) : (Binding)new BasicHttpBinding();
        foreach (var password in new[] { "secret", "wrong" })
        {
            var client = new SMSServiceClient(binding, new EndpointAddress(args[0]));
            var message = new SMSMessage { ReceiverNumber = "4790000001", Text = "Blåbær 😀" };
            try
            {
                var result = client.SendSingleMessage("erp", password, message);
                Console.WriteLine($"{result.Code} {result.Reference}");
            }
            catch (FaultException fault) { Console.WriteLine("fault " + fault.Reason); }
        }
    }
}
