// Usage: mono Asker.exe VERSION REFERENCE...
using System;
using System.Linq;
using System.Web.Services.Protocols;

static class Asker
{
    static void Main(string[] args)
    {
        var version = args[0] == "1.2" ? SoapProtocolVersion.Soap12 : SoapProtocolVersion.Soap11;
        var service = new StatusService { SoapVersion = version };
        var references = args.Skip(1).ToArray();
        Show(service.GetStatus("erp", "secret", references));
        Show(service.CancelMessage("erp", "secret", references));
    }

    static void Show(MessageStatus[] results)
    {
        foreach (var r in results)
            Console.WriteLine($"{r.Code} {r.Reference}" + (r.Status == null ? "" :
                $" {r.Status} {r.Text} {new DateTimeOffset(r.CreatedAt).ToUnixTimeSeconds()}"));
    }
}
